"""Real VNFs. Each passes Ethernet frames from the interface $NFV_IN to $NFV_OUT."""
