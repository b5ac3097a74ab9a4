"""What a feed keeps, and the numbers that it runs on."""
