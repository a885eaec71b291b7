"""From a blueprint to live Mininet hosts, links, routes and qdiscs."""
