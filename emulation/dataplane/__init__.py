"""The processes that send, queue, steer and timestamp packets."""
