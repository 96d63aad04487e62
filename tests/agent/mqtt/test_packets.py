"""The batched reader against stock paho, on the same bytes."""

import contextlib
import socket
import zlib

import paho.mqtt.client as paho
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lifeleft.mqtt.messages import Messages
from lifeleft.mqtt.packets import BatchedClient, StockClient, best_client

LONGEST = 300


def length(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + length(number >> 7)


def packet(first_byte, body):
    return bytes([first_byte]) + length(len(body)) + body


def publish(protocol, topic, payload, packet_id=0, flags=0, note=""):
    body = len(topic.encode()).to_bytes(2) + topic.encode() + (packet_id.to_bytes(2) if packet_id else b"")
    if protocol == paho.MQTTv5:
        properties = b"\x03" + len(note).to_bytes(2) + note.encode() if note else b""
        body += length(len(properties)) + properties
    return packet(0x30 | (flags | 2 if packet_id else flags & 1), body + payload)


def read(kind, protocol, pieces):
    """The messages, whether the connection lasted, and the bytes that acknowledge and echo them."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        client = kind("test", LONGEST, protocol=protocol)
        client.connect(*server.getsockname())
        with server.accept()[0] as broker:
            broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            broker.recv(1000)
            accepted = packet(0x20, b"\0\0\0" if protocol == paho.MQTTv5 else b"\0\0")
            try:
                for piece in (accepted, *pieces):
                    if piece and client.socket() is not None:
                        broker.sendall(piece)
                        client.is_readable(5)
                        client.receive(1 << 30)
                lasted = client.socket() is not None
            except Exception:  # The link drops a connection on any error of paho's.
                lasted = False
            answer = b""
            if lasted:
                client.acknowledge([message[2] for message in client.inbox if message[2]])
                client.publish_many((message[:2] for message in client.inbox if message[0]), True)
                client.socket().shutdown(socket.SHUT_WR)
                while part := broker.recv(1 << 16):
                    answer += part
            with contextlib.suppress(AttributeError):
                client.socket().close()
    return list(client.inbox), lasted, answer


def split(stream, cuts):
    places = sorted({cut % (len(stream) + 1) for cut in cuts})
    return [stream[start:end] for start, end in zip([0, *places], [*places, len(stream)], strict=True)]


protocols = st.sampled_from([paho.MQTTv311, paho.MQTTv5])
messages = st.tuples(
    st.text("ab/é", min_size=1, max_size=8),
    st.binary(max_size=10) | st.integers(100, 400).map(bytes),
    st.integers(0, 65535),
    st.sampled_from([0, 1, 8, 9]),
    st.sampled_from(["", "x", "y" * 200]),
)


@given(protocols, st.lists(messages | st.none(), max_size=8), st.lists(st.integers(0, 5000), max_size=12))
@settings(max_examples=150)
def test_any_split_of_a_stream_reads_as_in_paho(protocol, sent, cuts):
    stream = b"".join(publish(protocol, *each) if each else packet(0xD0, b"") for each in sent)
    ours = read(BatchedClient, protocol, split(stream, cuts))
    assert ours == read(StockClient, protocol, [stream])
    assert [message[:3] for message in ours[0]] == [
        (each[0], each[1][:LONGEST], each[2]) for each in sent if each
    ]


@pytest.mark.parametrize("protocol", [paho.MQTTv311, paho.MQTTv5])
@pytest.mark.parametrize(
    "malformed",
    [
        packet(0x30, b""),
        packet(0x30, b"\0"),
        packet(0x30, b"\0\x09abc"),
        packet(0x32, b"\0\x01a"),
        packet(0x32, b"\0\x01a\0"),
        packet(0x32, b"\0\x01a\0\0\0"),
        packet(0x36, b"\0\x01a\0\x01\0"),
        packet(0x30, b"\0\x01a\x7f"),
        packet(0x30, b"\0\x01a\xff\xff\xff\xff\xff"),
        packet(0x30, b"\0\x01a\x80"),
        packet(0x30, b"\0\0\0x"),
        packet(0x30, b"\0\x01\xff\0x"),
        packet(0xF0, b""),
        packet(0x40, b"\0"),
        b"\x30\xff\xff\xff\xff\x01",
    ],
    ids=bytes.hex,
)
def test_a_malformed_packet_ends_as_in_paho(protocol, malformed):
    stream = publish(protocol, "before", b"1", 7) + malformed + publish(protocol, "after", b"2", 8)
    expected = read(StockClient, protocol, [stream])
    assert expected[0][0][0] == "before"
    assert read(BatchedClient, protocol, [stream]) == expected
    assert read(BatchedClient, protocol, split(stream, range(len(stream)))) == expected


def test_a_huge_payload_is_cut_as_it_arrives():
    stream = publish(paho.MQTTv5, "huge", bytes(2_000_000), 1) + publish(paho.MQTTv5, "next", b"x", 2)
    pieces = split(stream, range(0, len(stream), 30_011))
    kept, lasted, _ = read(BatchedClient, paho.MQTTv5, pieces)
    assert ([message[:3] for message in kept], lasted) == (
        [("huge", bytes(LONGEST), 1), ("next", b"x", 2)],
        True,
    )


@given(st.lists(messages, max_size=4))
def test_a_fingerprint_is_the_packet_id_and_the_crc_that_stored_receipts_hold(sent):
    expected = [number << 32 | zlib.crc32(topic.encode() + payload) for topic, payload, number, *_ in sent]
    assert Messages(each[:4] for each in sent).fingerprints().tolist() == expected


def test_it_falls_back_to_the_public_interface_if_paho_changes(monkeypatch, caplog):
    assert best_client() is BatchedClient
    monkeypatch.setattr(paho.Client, "_sock_recv", lambda self, into, size: 0)
    assert best_client() is StockClient
    assert "_sock_recv" in caplog.text
