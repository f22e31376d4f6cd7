"""AntNet's parameters."""

from typing import Annotated, Literal

from router.algorithms.base import Params, about


class AntNetParams(Params, frozen=True, kw_only=True):
    """The parameters of `antnet`.

    Those from `interval_s` to `data_power` are the paper's. It gives only a range for alpha, and no value for a.
    """

    ants: Annotated[
        Literal["regular", "flying"], about("regular ants queue with data, and need synchronised clocks")
    ] = "regular"
    interval_s: Annotated[float, about("the time between a router's ants", "Delta t", ge=0.001)] = 0.3
    alpha: Annotated[float, about("weight of the queues in an ant's choice", "alpha", ge=0, le=1)] = 0.3
    eta: Annotated[float, about("weight of a new trip time in the model", "eta", ge=1e-6, le=1)] = 0.005
    c: Annotated[float, about("the best time is that of up to 5 c / eta trips", "c", gt=0, le=1)] = 0.3
    z: Annotated[float, about("width of the confidence interval", "z", ge=0, le=100)] = 1.7
    c1: Annotated[float, about("weight of the best time in a reinforcement", "c1", ge=0.01, le=1)] = 0.7
    c2: Annotated[float, about("weight of the confidence interval in it", "c2", ge=0, le=1)] = 0.3
    squash: Annotated[float, about("how much poor trips are discounted", "a", gt=0, le=100)] = 10.0
    data_power: Annotated[float, about("data follows the probabilities to this power", ge=1)] = 1.2
    max_reinforcement: Annotated[float, about("the cap on r; 1 would wipe a row", gt=0, lt=1)] = 0.9
    constant_reinforcement: Annotated[
        float, about("if above 0, every trip earns this r, whatever its time (section 4.2)", ge=0, lt=1)
    ] = 0.0
    elaboration_s: Annotated[
        float, about("the time that a router spends on each ant, one ant at a time; Table 1 has 3 ms", ge=0, le=1)
    ] = 0.0
    traffic_window_s: Annotated[float, about("how long data counts towards ants' destinations", gt=0)] = 10.0
    failure_notices: Annotated[
        bool, about("have routers upstream of a failure forget their best times; not in the paper")
    ] = True
    fast_start: Annotated[
        bool, about("send extra ants after a port comes or goes, until the tables settle; not in the paper")
    ] = True
    fast_limit_s: Annotated[float, about("how long that may go on", gt=0)] = 30.0
    fast_ants_per_s: Annotated[float, about("the most extra ants from all routers together", gt=0, le=1e5)] = 500.0
