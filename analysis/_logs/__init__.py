"""Reading the logs of SDPB, and telling a jam from what they show."""
