"""From the bytes of a message or a line to readings."""

from streamloc.ingest.payloads.decoder import MOST_PAYLOAD_BYTES, Decoder, Reading
from streamloc.ingest.payloads.fields import Malformed
from streamloc.ingest.payloads.times import FromArrival

__all__ = ["MOST_PAYLOAD_BYTES", "Decoder", "FromArrival", "Malformed", "Reading"]
