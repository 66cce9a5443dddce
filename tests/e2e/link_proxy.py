"""A TCP proxy in front of PostgreSQL that cuts the link at a chosen statement."""

import contextlib
import re
import select
import socket
import threading


class LinkProxy:
    """Once a transaction has sent `trigger`, its COMMIT is dropped, or only the answer to it."""

    def __init__(self, conninfo, trigger=None, commit_arrives=False):
        self.upstream = ("127.0.0.1", int(re.search(r"port=(\d+)", conninfo)[1]))
        self.clients = set()
        self.arm(trigger, commit_arrives)
        self.listener = socket.create_server(("127.0.0.1", 0))
        port = self.listener.getsockname()[1]
        self.conninfo = f"{conninfo} host=127.0.0.1 port={port} sslmode=disable"
        threading.Thread(target=self.accept, daemon=True).start()

    def arm(self, trigger, commit_arrives):
        self.has_cut = threading.Event()
        self.commit_arrives = commit_arrives
        self.trigger = trigger

    def cut_all(self):
        """Returns how many links there were."""
        clients = list(self.clients)
        for client in clients:
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        return len(clients)

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                threading.Thread(target=self.relay, args=(client,), daemon=True).start()

    def relay(self, client):
        self.clients.add(client)
        with contextlib.suppress(OSError), client:
            with socket.create_connection(self.upstream) as server:
                for end in (client, server):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.carry(client, server)
        self.clients.discard(client)

    def carry(self, client, server):
        is_armed = False
        while True:
            sender = select.select([client, server], [], [])[0][0]
            data = sender.recv(1 << 16)
            if not data:
                return
            if sender is client and b"BEGIN " in data:
                is_armed = False
            if sender is client and self.trigger and not self.has_cut.is_set():
                is_armed = is_armed or self.trigger in data
                if is_armed and b"COMMIT\0" in data:
                    self.cut(server, data)
                    return
            (server if sender is client else client).sendall(data)

    def cut(self, server, commit):
        if self.commit_arrives:
            server.sendall(commit)
            server.recv(1 << 16)
        self.has_cut.set()
