import socket
import struct

from lifeleft_sim.network import FaultyNetwork


def test_clients_that_vanish_at_once_do_not_stop_the_relay():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        FaultyNetwork(server.getsockname()[1]) as network,
    ):
        server.settimeout(10)
        for _ in range(200):
            with socket.create_connection(("127.0.0.1", network.port)) as client:
                # Ends with a reset, as when a process is killed with data unread.
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            server.accept()[0].close()
        with socket.create_connection(("127.0.0.1", network.port)) as client, server.accept()[0] as peer:
            client.sendall(b"x")
            assert peer.recv(1) == b"x"
