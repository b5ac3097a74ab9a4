"""What a worker shows while no NATS server answers."""

from tests.servers import Daemon, free_port


def test_the_status_command_and_the_page_give_the_cause_and_do_not_claim_that_there_is_nothing(tmp_path):
    config = f'[cluster]\nservers = ["nats://127.0.0.1:{free_port()}"]'
    with Daemon(tmp_path, config, f"mqtt://127.0.0.1:{free_port()}", ready=False) as worker:
        worker.wait_for(lambda: "nothing listens there" in worker.request("/readyz")[1], "the cause")
        status, page = worker.command("status"), worker.request("/")[1]
    assert (status.returncode, status.stderr) == (1, "")
    assert "nothing listens there" in status.stdout
    assert "alarms cannot be listed" in status.stdout
    assert "nothing listens there" in page
    assert "Waiting for a first value" not in page
