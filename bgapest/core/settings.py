"""The values of `algorithmic_cv`, under their keywords in lower case. `case.options` declares and explains them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    structural_conv: float
    phi_conv: float
    bga_conv: float
    it_max_structural: int
    it_max_phi: int
    it_max_bga: int
    linesearch: int
    it_max_linesearch: int
    theta_cov_form: int
    q_compression_flag: int
    par_anisotropy: int
    deriv_mode: int
    posterior_cov_flag: int
    jacobian_file: str
    jacobian_format: str
    store_q: str
    method: str
    rank: int
    it_max_jacobians: int
    step_limit: float
    reuse_step: float | None
    damping: str
    damping_alpha: float
    damping_gamma: float


@dataclass(frozen=True)
class SamplingSettings:
    """The values of `sampling_cv`. None leaves a value to the sampler."""

    method: str
    count: int
    seed: int
    burn_in: int | None
    thin: int
    chains: int
    max_runs: int | None
    evaluate: int
    ignore_bounds: int
    format: str
    phi: float | None
    pcn_step: float
    tune: int
    tries: int
    splice: int
    likelihood: str
    rmse_sigma: float | None
    max_likelihood: float
    draws: int
    iterations: int
    moves: int | None
    anneal: float | None
    neighbours: int
    threshold: float
    scan_fraction: float
    conditioning_weight: int
    radius: int
