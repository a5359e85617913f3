"""A mail server on loopback that refuses some mailboxes."""

import email
import email.policy
import socket

from aiosmtpd.controller import Controller


class MailServer:
    def __init__(self, dead):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.dead, self.subjects, self.controller = dead, {}, Controller(self, "127.0.0.1", port)
        self.url = f"mailto://127.0.0.1:{port}?smtp=127.0.0.1&from=burstwatch@x.org"

    def __enter__(self):
        self.controller.start()
        return self

    def __exit__(self, *_):
        self.controller.stop()

    async def handle_RCPT(self, _server, _session, envelope, mailbox, _options):
        if mailbox in self.dead:
            return "550 No such user"
        envelope.rcpt_tos.append(mailbox)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        subject = email.message_from_bytes(envelope.content, policy=email.policy.default)["Subject"]
        for mailbox in envelope.rcpt_tos:
            self.subjects.setdefault(mailbox, []).append(str(subject))
        return "250 OK"
