"""What `linkdelay solve` needs to put a question to `queueing` and show the answer."""
