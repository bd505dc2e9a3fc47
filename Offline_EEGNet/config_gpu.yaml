# config.yaml on a graphics card (CUDA or Apple's MPS): python pipeline_kf_func.py config_gpu.yaml
recordings: latest
device: gpu
