# The public names. Each is imported on first use, so that `--help` is quick.
from .envs.aec import env as env
from .envs.parallel import MarketEnv as MarketEnv
from .envs.parallel import parallel_env as parallel_env
from .envs.wrappers import MaskInObservation as MaskInObservation
from .errors import InputError as InputError
from .market.observations import SeatView as SeatView
from .market.observations import observation_names as observation_names
from .mechanisms.interface import Mechanism as Mechanism
from .policy import Bids as Bids
from .policy import Policy as Policy
from .scenarios.ideal_utility import IdealPlan as IdealPlan
from .scenarios.ideal_utility import ideal_plan as ideal_plan
from .scenarios.loading import load_scenario as load_scenario
from .scenarios.model import Scenario as Scenario
from .scenarios.suite import SUITE as SUITE
