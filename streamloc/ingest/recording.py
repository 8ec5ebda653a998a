"""The name under which 0.1.0 offered `streamloc.recordings`."""

from streamloc.recordings import Recording, RecordingOptions, open_recording

__all__ = ["Recording", "RecordingOptions", "open_recording"]
