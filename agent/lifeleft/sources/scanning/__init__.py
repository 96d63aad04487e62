"""Compiled scanners that take the commonest messages from the socket's bytes straight to columns.

A scanner holds no rule of its own. At a topic, name or word that is new to it, it stops and asks the general
decoder what that means. Whatever is unusual in any way it leaves to that decoder, whole. So the two always
agree, which `tests/agent/sources/test_scanning.py` and the fuzzer check.
"""
