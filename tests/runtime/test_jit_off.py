"""The kernels as plain Python."""

import pytest

from ..support import python


@pytest.mark.slow
def test_kernels_agree_with_the_jit_off():
    code = (
        "import warnings, numpy as np, fastcost as fc; np.seterr(all='ignore'); "
        "warnings.simplefilter('ignore');c = fc.simulate.chen2012(15, rng=0).cohort(); b = "
        "dict(interval='bootstrap-normal', n_resamples=4, rng=0);print(fc.quantile(c, "
        "by='group'), fc.quantile(c, **b), fc.quantile(c, method='sw'), fc.icer(c, "
        "by='group'),fc.regress(c, 'group', breaks=5, censoring_covariates='group'))"
    )
    # Plain Python checks every index, which compiled code does not.
    assert python(code, NUMBA_DISABLE_JIT="1") == python(code)
