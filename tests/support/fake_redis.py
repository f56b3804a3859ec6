"""`python fake_redis.py PORT`: fakeredis in its own process, so that a test can kill or stop it."""

import socket
import sys

from fakeredis import TcpFakeServer


class Server(TcpFakeServer):
    request_queue_size = socket.SOMAXCONN

    def get_request(self):
        connection, address = super().get_request()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return _Connection(fileno=connection.detach()), address


class _Connection(socket.socket):
    def sendall(self, data):
        """fakeredis makes the socket non-blocking, which would cut a long reply short."""
        self.setblocking(True)
        super().sendall(data)
        self.setblocking(False)


if __name__ == "__main__":
    Server(("127.0.0.1", int(sys.argv[1]))).serve_forever()
