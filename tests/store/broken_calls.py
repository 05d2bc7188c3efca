"""Run a Python command in which Linux itself fails some system calls, by a seccomp filter.

python broken_calls.py flock=ENOLCK,fsync=EINVAL -m harmoney_fast run study.toml
"""

import ctypes
import errno
import os
import platform
import struct
import sys

NUMBERS = {
    "x86_64": {"flock": 73, "fsync": 74, "fadvise": 221, "fallocate": 285},
    "aarch64": {"flock": 32, "fsync": 82, "fadvise": 223, "fallocate": 47},
}
LOAD_NUMBER, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
ALLOW, FAIL = 0x7FFF0000, 0x00050000
NO_NEW_PRIVILEGES, SET_SECCOMP, FILTER = 38, 22, 2


def break_calls(failures):
    steps = [(LOAD_NUMBER, 0, 0, 0)]
    for call, error in failures.items():
        steps.append((JUMP_IF_EQUAL, 0, 1, NUMBERS[platform.machine()][call]))
        steps.append((RETURN, 0, 0, FAIL | getattr(errno, error)))
    steps.append((RETURN, 0, 0, ALLOW))
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), ctypes.addressof(code))
    prctl, word = ctypes.CDLL(None).prctl, ctypes.c_ulong
    assert prctl(NO_NEW_PRIVILEGES, word(1), word(0), word(0), word(0)) == 0
    assert prctl(SET_SECCOMP, word(FILTER), program, word(0), word(0)) == 0


if __name__ == "__main__":
    break_calls(dict(pair.split("=") for pair in sys.argv[1].split(",")))
    os.execv(sys.executable, [sys.executable, *sys.argv[2:]])
