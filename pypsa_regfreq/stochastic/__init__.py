"""The rolling stochastic scheduler: each hour, solve a tree of forecasts and keep its root."""
