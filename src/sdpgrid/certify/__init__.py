"""The verifier, and the arithmetic of proofs."""
