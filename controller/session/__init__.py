"""The session folder: its format, its reader and its writer."""

from controller.session.reader import Session, is_session, read_session
from controller.stream import StreamDescription

__all__ = ["Session", "StreamDescription", "is_session", "read_session"]
