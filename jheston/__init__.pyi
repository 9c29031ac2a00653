# The public names. Everything else in the package is private.
from . import plots as plots, schemes as schemes
from .configuration import configure as configure
from .results import AccuracyWarning as AccuracyWarning, Estimate as Estimate, Status as Status
from .market import Curve as Curve, Market as Market
from .models.heston import Heston as Heston
from .models.rough_heston import RoughHeston as RoughHeston
from .models.bates import Bates as Bates
from .models.forward_variance import ForwardVariance as ForwardVariance
from .models.heston_cev import HestonCEV as HestonCEV
from .models.heston_hull_white import HestonHullWhite as HestonHullWhite
from .models.heston_cir import HestonCIR as HestonCIR
from .models.black_scholes import BlackScholes as BlackScholes
from .contracts.european import Call as Call, Put as Put, DigitalCall as DigitalCall, DigitalPut as DigitalPut
from .contracts.asian import Asian as Asian
from .contracts.barrier import Barrier as Barrier
from .contracts.lookback import Lookback as Lookback
from .contracts.basket import Basket as Basket
from .contracts.forward_start import ForwardStart as ForwardStart
from .contracts.cliquet import Cliquet as Cliquet
from .contracts.autocall import Autocall as Autocall
from .contracts.variance_swap import VarianceSwap as VarianceSwap
from .contracts.path_payoff import PathPayoff as PathPayoff
from .methods.sensitivities import Greeks as Greeks
from .methods.fourier import Fourier as Fourier
from .methods.implied_vol import implied_vol as implied_vol
from .methods.monte_carlo import MonteCarlo as MonteCarlo
from .methods.quasi_monte_carlo import QuasiMonteCarlo as QuasiMonteCarlo
from .methods.multilevel import Multilevel as Multilevel, MultilevelEstimate as MultilevelEstimate
from .methods.sparse_grid import SparseGrid as SparseGrid
from .pricing import price as price, greeks as greeks, simulate as simulate, density as density
from .quotes import read_chain as read_chain, Chain as Chain, QuoteFileError as QuoteFileError, demo_chain as demo_chain
from .calibration import calibrate as calibrate, Fit as Fit, load_fit as load_fit, quote_risk as quote_risk, QuoteRisk as QuoteRisk, levenberg_marquardt as levenberg_marquardt
from .methods.simulation.sampling import SimulatedPaths as SimulatedPaths

__version__: str
