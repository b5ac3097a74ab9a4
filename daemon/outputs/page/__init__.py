"""What people look at: the daemon's page and the self-contained reports, from the same templates and charts."""
