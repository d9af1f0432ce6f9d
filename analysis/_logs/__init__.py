"""Reading the logs of SDPB, and telling from what they show why a run stalled."""
