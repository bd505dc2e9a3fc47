from main.api import Module, StreamIn, StreamOut


class CommonAverage(Module):
    eeg = StreamIn()
    referenced = StreamOut(like=eeg)

    def step(self, tick):
        samples = self.eeg.read_new()
        self.referenced.write(samples - samples.mean(axis=1, keepdims=True))
