"""The continuous way of moving: the loop, its events and its back ends."""
