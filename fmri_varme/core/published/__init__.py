"""The method of Lyu, Kang and Li: sparse EM, its tests, and the paper's baselines."""
