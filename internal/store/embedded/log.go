package embedded

import (
	"bytes"

	"github.com/sirupsen/logrus"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// newLogger passes etcd's errors on, and drops its chatter.
func newLogger(cfg Config) *zap.Logger {
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{
		MessageKey:     "msg",
		EncodeDuration: zapcore.StringDurationEncoder,
	})
	sink := zapcore.AddSync(logWriter{cfg.Log})
	if cfg.Fatal == nil {
		return zap.New(zapcore.NewCore(encoder, sink, zapcore.ErrorLevel))
	}
	onlyErrors := zap.LevelEnablerFunc(func(level zapcore.Level) bool { return level == zapcore.ErrorLevel })
	hook := fatalHook{cfg}
	return zap.New(zapcore.NewCore(encoder, sink, onlyErrors), zap.WithFatalHook(hook), zap.WithPanicHook(hook))
}

// fatalHook takes the place of etcd's own panic or exit.
type fatalHook struct{ cfg Config }

func (h fatalHook) OnWrite(entry *zapcore.CheckedEntry, fields []zapcore.Field) {
	cause := entry.Message
	for _, field := range fields {
		if err, ok := field.Interface.(error); ok {
			cause += ": " + err.Error()
		}
	}
	h.cfg.Fatal(explain(h.cfg.Dir, cause))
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
