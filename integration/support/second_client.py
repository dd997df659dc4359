"""node-opcua, through node/client.js."""

import json
import queue
import subprocess
import threading
from contextlib import nullcontext

from support.network import TIMEOUT
from support.product import ROOT


class Refused(Exception):
    pass


class SecondClient:
    """Each command of client.js is a method. It is the client application of `secured`."""

    def __init__(self, secured):
        self.secured, self.answers = secured, queue.Queue()
        self.folder = secured.device.config.with_name("node-pki")
        with secured.namespace.entered() if secured.namespace else nullcontext():
            command = ["node", ROOT / "integration/node/client.js"]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self.process = subprocess.Popen(command, text=True, **pipes)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        # node-opcua prints its warnings in between.
        for line in self.process.stdout:
            if line.startswith("= "):
                self.answers.put(json.loads(line[2:]))
            else:
                print(line, end="")

    def __getattr__(self, name):
        def command(*arguments):
            print(json.dumps([name, *arguments]), file=self.process.stdin, flush=True)
            answer = self.answers.get(timeout=2 * TIMEOUT)
            if "error" in answer:
                raise Refused(answer["error"])
            return answer.get("result")

        return command

    def log_in(self, user):
        """As on a first visit: it is refused, its certificate is trusted, and it comes again."""
        arguments = self.secured.url, str(self.folder), *user
        try:
            self.connect(*arguments)
        except Refused:
            [certificate] = (self.folder / "own/certs").glob("*.pem")
            self.secured.admin("cert", "trust", certificate)
            return self.connect(*arguments)
        raise AssertionError("an unknown certificate was let in")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.stdin.close()
        try:
            self.process.wait(TIMEOUT)
        finally:
            self.process.kill()
