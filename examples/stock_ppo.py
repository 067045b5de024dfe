"""Stock PPO on the environment, scored like any model.

PPO maximises the mean reward, and the mean cash flow is highest for a bet on the drift. So a wrapper
makes the return minus the squared hedging error.
"""

from stable_baselines3 import PPO

import agents
import hedging_lab
from hedging_env import Settings

settings = Settings(days=10, rebalance_days=2, features=["wealth"])
envs = agents.VecSquaredErrorReward(agents.HedgeVecEnv(64, settings), dense=True)
model = PPO("MlpPolicy", envs, gamma=1.0, n_steps=25, batch_size=400, policy_kwargs={"log_std_init": -1.5}, seed=0)
model.learn(30_000)

scores = hedging_lab.evaluate({"learned": model}, paths=20_000, optimum=False).scores
for name in ("learned", "delta", "unhedged"):
    print(f"{name:<16} MSHE {scores[name]['mshe']:.3f} ± {scores[name]['mshe_se']:.3f}")
