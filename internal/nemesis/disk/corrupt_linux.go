package disk

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/disk/durable"
	"github.com/faultline/faultline/internal/random"
)

const scanBytes = 1 << 20

// Corrupt damages one file in the folders, which nothing may be using, and says how. It
// names the file by its whole path, and returns nothing if no file holds a written byte.
//
// It aims at what a run can notice. It prefers the files that changed after since,
// and picks among the bytes that are not zero, because a log of 64 MB may hold only
// a few kilobytes ahead of its padding.
func Corrupt(folders []string, since time.Time, damage nemesis.Damage) ([]nemesis.FileEffect, error) {
	var changed, others []string
	for _, folder := range folders {
		err := filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() || !damage.Takes(path) {
				return err
			}
			info, err := entry.Info()
			if err == nil && info.ModTime().After(since) {
				changed = append(changed, path)
			} else {
				others = append(others, path)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	luck := random.Key(damage.Seed).Rand()
	for _, paths := range [][]string{changed, others} {
		luck.Shuffle(len(paths), func(i, j int) { paths[i], paths[j] = paths[j], paths[i] })
	}
	for _, path := range slices.Concat(changed, others) {
		effect := nemesis.FileEffect{File: path}
		if hit, err := damageFile(path, damage, luck, &effect); hit || err != nil {
			return []nemesis.FileEffect{effect}, err
		}
	}
	return nil, nil
}

func damageFile(path string, damage nemesis.Damage, luck *rand.Rand, effect *nemesis.FileEffect) (hit bool, err error) {
	file, err := durable.OpenAsOwner(path)
	if err != nil {
		return false, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return false, err
	}
	offset, value, err := pickWrittenByte(file, luck)
	if err != nil || value == 0 {
		return false, err
	}
	if damage.Truncate {
		effect.LostBytes = info.Size() - offset
		err = file.Truncate(offset)
	} else {
		effect.FlippedAt = &offset
		_, err = file.WriteAt([]byte{value ^ 1<<luck.IntN(8)}, offset)
	}
	// Real damage leaves no new time on the file, and no power loss mends it.
	_ = os.Chtimes(path, time.Time{}, info.ModTime())
	return true, errors.Join(err, file.Sync())
}

// pickWrittenByte chooses evenly among the bytes that are not zero, in one pass. The value is 0 if there is none.
func pickWrittenByte(file *os.File, luck *rand.Rand) (offset int64, value byte, err error) {
	buffer := make([]byte, scanBytes)
	for at, seen := int64(0), int64(0); ; at += scanBytes {
		if at, err = file.Seek(at, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) {
			return offset, value, nil
		} else if err != nil {
			return 0, 0, err
		}
		count, err := file.ReadAt(buffer, at)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, 0, err
		}
		written := int64(count - bytes.Count(buffer[:count], []byte{0}))
		if seen += written; written == 0 {
			continue
		}
		// This chunk replaces the choice so far with a chance of written in seen.
		rank := luck.Int64N(seen)
		for i := 0; rank < written && i < count; i++ {
			if buffer[i] == 0 {
				continue
			}
			if rank--; rank < 0 {
				offset, value = at+int64(i), buffer[i]
				break
			}
		}
	}
}
