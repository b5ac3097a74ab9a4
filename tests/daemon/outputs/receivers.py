"""A webhook that records what it is sent, and real Alertmanagers and Prometheuses on free loopback ports."""

import json
import threading
import urllib.parse
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import yaml

from tests.servers import Process, free_port, program

RULES = Path(__file__).parents[3] / "deploy/prometheus/rules.yml"
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url, **query):
    """The JSON at a URL, or None while there is none."""
    try:
        with _direct.open(f"{url}?{urllib.parse.urlencode(query)}", timeout=60) as reply:
            return json.load(reply)
    except OSError:
        return None


class Hook(ThreadingHTTPServer):
    """Answers with each of `statuses` in turn, and from then on with 200."""

    answer = b""

    def __init__(self, *statuses):
        super().__init__(("127.0.0.1", 0), _Recorder)
        self.statuses, self.taken, self.headers = list(statuses), [], []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def alerts(self, status):
        """Those that an Alertmanager has passed on."""
        return [alert for body in self.taken for alert in body["alerts"] if alert["status"] == status]


class _Recorder(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        if status == 200:
            self.server.headers.append(self.headers)
            self.server.taken.append(body)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(self.server.answer)

    def log_message(self, *_):
        pass


class Alertmanager(Process):
    """Passes every alert on to a Hook."""

    def __init__(self, folder, hook):
        super().__init__(folder, "alertmanager")
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        route = {"receiver": "hook", "group_by": ["..."], "group_wait": "300ms", "group_interval": "200ms"}
        receiver = {"name": "hook", "webhook_configs": [{"url": hook.url, "send_resolved": True}]}
        (self.folder / "config.yml").write_text(yaml.dump({"route": route, "receivers": [receiver]}))

    def start(self):
        flags = ["--config.file=config.yml", "--storage.path=data", "--cluster.listen-address="]
        self.launch([program("prometheus-alertmanager"), *flags, f"--web.listen-address={self.address}"])
        self.wait_for(lambda: self.active() is not None, "Alertmanager to listen")

    def active(self):
        return fetch(f"{self.url}/api/v2/alerts")


class Prometheus(Process):
    """Scrapes some daemons every second, and has the shipped rules."""

    def __init__(self, folder, *daemons):
        super().__init__(folder, "prometheus")
        self.address = f"127.0.0.1:{free_port()}"
        targets = [f"127.0.0.1:{daemon.port}" for daemon in daemons]
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(RULES)],
            "scrape_configs": [{"job_name": "trigg", "static_configs": [{"targets": targets}]}],
        }
        (self.folder / "config.yml").write_text(yaml.dump(config))

    def start(self):
        flags = ["--config.file=config.yml", "--storage.tsdb.path=data", f"--web.listen-address={self.address}"]
        self.launch([program("prometheus"), *flags])
        self.wait_for(lambda: self.query("up == 1"), "a first scrape")

    def api(self, path, **query):
        return (fetch(f"http://{self.address}/api/v1/{path}", **query) or {}).get("data")

    def query(self, expression):
        return (self.api("query", query=expression) or {}).get("result")
