"""What the samples measured: the delay of one more packet, overload, and packet delays."""
