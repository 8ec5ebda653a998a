"""Recordings as loggers and spreadsheets save them, read as samples in bounded memory."""

from streamloc.recordings.options import RecordingOptions
from streamloc.recordings.reader import Recording, open_recording

__all__ = ["Recording", "RecordingOptions", "open_recording"]
