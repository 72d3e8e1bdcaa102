"""A real mail server and a webhook on loopback. Each can stop, and start again on its port."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.mosquitto import free_port

SECRET = "s3cr3t"
"""It is part of every address."""


class Server:
    def __init__(self):
        self.port, self.got, self._server = free_port(), [], None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        if self._server:
            self.stop()


class MailServer(Server):
    """It wants a password, and knows no addressee called ``gone``."""

    @property
    def url(self):
        people = f"from=twin@plant.test&to={SECRET}@plant.test"
        return f"mailto://twin:{SECRET}@127.0.0.1:{self.port}?{people}"

    def start(self):
        def check(_server, _session, _envelope, _mechanism, login):
            return AuthResult(success=login.password == SECRET.encode(), handled=False)

        options = {"authenticator": check, "auth_require_tls": False, "server_hostname": "mail"}
        self._server = Controller(self, "127.0.0.1", self.port, **options)
        self._server.start()

    def stop(self):
        self._server.stop()
        self._server = None

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("gone@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        self.got.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    def titles(self):
        return [mail["Subject"] for mail in self.got]

    def bodies(self):
        return [mail.get_body().get_content().strip() for mail in self.got]


class Webhook(Server):
    """It answers with ``status``. While ``answers`` is clear, it keeps a caller waiting."""

    def __init__(self):
        super().__init__()
        self.status, self.calls, self.answers = 200, 0, threading.Event()
        self.answers.set()

    @property
    def url(self):
        return f"json://127.0.0.1:{self.port}/{SECRET}"

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                hook.calls += 1
                if not hook.answers.is_set():
                    hook.answers.wait()
                    return
                hook.got += [body] * (hook.status == 200)
                self.send_response(hook.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.answers.set()
        self._server.shutdown()
        self._server.server_close()
        self._server = None

    def titles(self):
        return [body["title"] for body in self.got]

    def bodies(self):
        return [body["message"] for body in self.got]
