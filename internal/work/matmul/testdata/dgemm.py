"""Times OpenBLAS's dgemm on square matrices of the size given.

Prints the name of OpenBLAS's kernel, and then, for each line of input, the
processor seconds of one product.
"""
import ctypes
import sys
import time

import numpy as np

ROW_MAJOR, NO_TRANSPOSE = 101, 111


def main(n: int) -> None:
    blas = ctypes.CDLL("libopenblas.so.0")
    blas.openblas_get_corename.restype = ctypes.c_char_p
    print(blas.openblas_get_corename().decode(), flush=True)
    matrices = np.random.default_rng(1).standard_normal((3, n, n))
    x, y, z = (ctypes.c_void_p(matrix.ctypes.data) for matrix in matrices)
    one, zero = ctypes.c_double(1), ctypes.c_double(0)
    for _ in sys.stdin:
        start = time.process_time()
        blas.cblas_dgemm(ROW_MAJOR, NO_TRANSPOSE, NO_TRANSPOSE, n, n, n, one, x, n, y, n, zero, z, n)
        print(time.process_time() - start, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
