"""The discrete way of moving: the loop, step rules, the jam rule and the ladder of precisions."""
