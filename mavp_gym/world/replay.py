def load_replay(path, fps):
    raise NotImplementedError


def fit_scene(values):
    return {}
