"""The rules that our iterative methods share: limits, history and who may say `optimal`."""
