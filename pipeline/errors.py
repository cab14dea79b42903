"""The error of a cluster that goes away in the middle of a run."""


class ClusterLost(ConnectionError):
    def __init__(self) -> None:
        super().__init__(
            "The connection to the scheduler was lost. Finished points are kept: when it is "
            "back, run the same command to go on."
        )
