"""Computer-assisted proofs of jams: a search for a certificate, and a checker that stands alone."""
