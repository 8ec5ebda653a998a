"""What turns a reading into a sample, in a recording and in a live input alike."""
