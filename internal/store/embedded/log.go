package embedded

import (
	"bytes"

	"github.com/sirupsen/logrus"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// errorsTo passes etcd's errors on to log, and drops its chatter.
func errorsTo(log logrus.FieldLogger) *zap.Logger {
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{
		MessageKey:     "msg",
		EncodeDuration: zapcore.StringDurationEncoder,
	})
	return zap.New(zapcore.NewCore(encoder, zapcore.AddSync(logWriter{log}), zapcore.ErrorLevel))
}

type logWriter struct{ log logrus.FieldLogger }

func (w logWriter) Write(line []byte) (int, error) {
	level := logrus.ErrorLevel
	// A new member says this until its first commit, and tries again by itself.
	if bytes.Contains(line, []byte("missing term information")) {
		level = logrus.DebugLevel
	}
	w.log.WithField("component", "etcd").Log(level, string(bytes.TrimSpace(line)))
	return len(line), nil
}
