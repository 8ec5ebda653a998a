from types import SimpleNamespace

import numpy as np
import pytest

from streamloc.recordings import RecordingOptions, open_recording


@pytest.fixture
def read(tmp_path):
    """Read a path, or text or bytes saved as a file, into whole arrays."""

    def read(content, **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "recording.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_recording(path, RecordingOptions(**options)) as recording:
            times, values, flows = zip(*recording.chunks(), strict=True)
            return SimpleNamespace(
                times=np.concatenate(times),
                values=np.concatenate(values),
                flows=None if flows[0] is None else np.concatenate(flows),
                rate=recording.rate,
                count=recording.count,
                column=recording.column,
                notes=" ".join(recording.notes),
            )

    return read
