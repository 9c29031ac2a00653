# The public names. Everything else in the package is private.
from . import extending as extending, plots as plots, schemes as schemes
from .books.book import Book as Book, Trade as Trade
from .books.faults import BookError as BookError
from .books.reading import read_book as read_book
from .calibration.fit import Fit as Fit, load_fit as load_fit
from .calibration.fitting import calibrate as calibrate
from .calibration.marquardt import levenberg_marquardt as levenberg_marquardt
from .calibration.risk import QuoteRisk as QuoteRisk, quote_risk as quote_risk
from .configuration import configure as configure
from .contracts.american import American as American, Bermudan as Bermudan
from .contracts.asian import Asian as Asian
from .contracts.autocall import Autocall as Autocall
from .contracts.barrier import Barrier as Barrier
from .contracts.base import Contract as Contract
from .contracts.basket import Basket as Basket
from .contracts.cliquet import Cliquet as Cliquet
from .contracts.double_barrier import DoubleBarrier as DoubleBarrier
from .contracts.european import Call as Call, DigitalCall as DigitalCall, DigitalPut as DigitalPut, Put as Put
from .contracts.exercise_result import (
    ExerciseBoundary as ExerciseBoundary,
    ExerciseEstimate as ExerciseEstimate,
)
from .contracts.forward_start import ForwardStart as ForwardStart
from .contracts.lookback import Lookback as Lookback
from .contracts.path_payoff import PathPayoff as PathPayoff
from .contracts.touch import Touch as Touch
from .contracts.variance_swap import (
    VarianceOption as VarianceOption,
    VarianceSwap as VarianceSwap,
    VolatilitySwap as VolatilitySwap,
)
from .desk.ladders import Ladder as Ladder
from .desk.result import Risk as Risk
from .desk.run import risk as risk
from .engine.sampling import SimulatedPaths as SimulatedPaths
from .market import Curve as Curve, Dividends as Dividends, Market as Market
from .methods.base import Method as Method
from .methods.forward_equation import ForwardEquation as ForwardEquation
from .methods.fourier import Fourier as Fourier
from .methods.implied_vol import VolStatus as VolStatus, implied_vol as implied_vol
from .methods.monte_carlo import MonteCarlo as MonteCarlo
from .methods.multilevel import Multilevel as Multilevel, MultilevelEstimate as MultilevelEstimate
from .methods.quasi_monte_carlo import QuasiMonteCarlo as QuasiMonteCarlo
from .methods.sparse_grid import SparseGrid as SparseGrid, SparseGridEstimate as SparseGridEstimate
from .models.base import Model as Model
from .models.bates import Bates as Bates
from .models.black_scholes import BlackScholes as BlackScholes
from .models.forward_variance import ForwardVariance as ForwardVariance
from .models.heston import Heston as Heston
from .models.heston_cev import HestonCEV as HestonCEV
from .models.heston_cir import HestonCIR as HestonCIR
from .models.heston_hull_white import HestonHullWhite as HestonHullWhite
from .models.leveraged import Leverage as Leverage, Leveraged as Leveraged
from .models.local_vol import LocalVol as LocalVol
from .models.rough_heston import RoughHeston as RoughHeston
from .pricing import density as density, greeks as greeks, price as price, simulate as simulate
from .quotes import (
    Chain as Chain,
    QuoteFileError as QuoteFileError,
    demo_chain as demo_chain,
    read_chain as read_chain,
)
from .results import AccuracyWarning as AccuracyWarning, Estimate as Estimate, Status as Status
from .schemes.base import Scheme as Scheme
from .sensitivities import Greeks as Greeks

__version__: str
