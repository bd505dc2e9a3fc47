from main.api import param
from modules.task.center_out_module import CenterOut


class OwnTask(CenterOut):
    level: int = param(2, "A parameter of the lab's own.")
