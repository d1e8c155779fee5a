"""SeDuMi's .mat: minimise c'x with Ax = b and x in K.

That is our (D), with F0 = mat(c), Fi = mat(row i of A) and our c = b. Its value is -val(P).
"""
