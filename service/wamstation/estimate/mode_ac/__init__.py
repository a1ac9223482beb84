"""Aircraft that have only Mode A/C. Their tracks are like any other's, so what is here is the association of replies.

It reads the clocks, the survey and the Mode S tracks, and changes none of them.
"""
