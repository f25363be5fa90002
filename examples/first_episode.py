"""Play one episode with random actions, and the same episode with the myopic LP."""

import gymnasium as gym

from dynclear_baselines import MyopicLP

env = gym.make("dynclear_gym:DynClear/CorePeriphery-v0", render_mode="ansi")

# An agent sees the observation, and answers with an action.
observation, info = env.reset(seed=0)
env.action_space.seed(0)
random_return, terminated = 0.0, False
while not terminated:
    observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    random_return += reward

# A baseline reads the exact state, and answers with money per node. The seed repeats the shocks.
observation, info = env.reset(seed=0)
lp_return, terminated = 0.0, False
while not terminated:
    allocation = MyopicLP().allocate(env.unwrapped.state)
    action = env.unwrapped.action_for(allocation)
    observation, reward, terminated, truncated, info = env.step(action)
    lp_return += reward

print(env.render())
print(f"random actions: {random_return:,.0f}")
print(f"myopic LP: {lp_return:,.0f}")
