"""The same work done with other libraries. Each function gives CPU seconds for one unit of it."""

import time
from collections import deque
from itertools import pairwise

import numpy as np

from benchmarks.speed import sensors
from benchmarks.speed.figures import cpu_of

_WINDOW, _LAGS = 256, 8  # of driftbell's robust autocorrelation


def river_detector() -> float:
    """One detector with its default model, which predicts each value from the one before."""
    from river import anomaly

    def watch(values: list[float]) -> None:
        detector = anomaly.PredictiveAnomalyDetection()
        for previous, value in pairwise(values):
            features = {"previous": previous}
            detector.score_one(features, value)
            detector.learn_one(features, value)

    values = sensors.values(1, range(100_000))[:, 0].tolist()
    return cpu_of(watch, values) / len(values)


def library_stack(refresh_every: int) -> float:
    """A filterpy filter of three states, river's drift detectors, and statsmodels' Qn."""
    from filterpy.kalman import KalmanFilter
    from river import drift
    from statsmodels.robust.scale import qn_scale

    def watch(values: list[float]) -> None:
        kalman = KalmanFilter(dim_x=3, dim_z=1)
        kalman.F = np.array([[1, 1, 0], [0, 0.9, 0], [0, 0, 0.5]])
        kalman.H, kalman.Q = np.array([[1.0, 0, 1]]), 0.01 * np.eye(3)
        level, spread, slow = drift.PageHinkley(), drift.PageHinkley(), drift.ADWIN()
        errors: deque[float] = deque(maxlen=_WINDOW)
        for count, value in enumerate(values, 1):
            kalman.predict()
            kalman.update(value)
            errors.append(error := kalman.y.item() / kalman.S.item() ** 0.5)
            level.update(error)
            spread.update(error * error)
            slow.update(value)
            if count >= _WINDOW and count % refresh_every == 0:
                window = np.array(errors)
                for lag in range(1, _LAGS + 1):
                    qn_scale(window[lag:] + window[:-lag])
                    qn_scale(window[lag:] - window[:-lag])

    values = sensors.values(1, range(20_000))[:, 0].tolist()
    return cpu_of(watch, values) / len(values)


def labelled_gauges(streams: int, series: int) -> float:
    """One scrape of so many series from prometheus-client. Setting them is not counted."""
    from prometheus_client import CollectorRegistry, Gauge, generate_latest

    registry = CollectorRegistry()
    for family in range(round(series / streams)):
        gauge = Gauge(f"driftbell_family_{family}", "A gauge.", ["stream"], registry=registry)
        for sensor in range(streams):
            gauge.labels(sensors.stream(sensor)).set(time.time() % 100)
    return min(cpu_of(generate_latest, registry) for _ in range(2))
