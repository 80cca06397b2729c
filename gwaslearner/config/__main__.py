"""Print the config's JSON Schema."""

import json

from gwaslearner.config import Config

if __name__ == "__main__":
    print(json.dumps(Config.model_json_schema(), indent=2))
