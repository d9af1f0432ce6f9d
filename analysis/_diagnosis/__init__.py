"""Why does a solver stall on this problem: rounding, the method, or the problem itself?"""
