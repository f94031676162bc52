// Package durable knows which part of a folder would survive a power loss, and
// can take the rest away.
//
// The folder, called the live tree, holds ordinary files with their newest
// content. A driver, such as a FUSE file system or a tracer of system calls, tells
// a [Disk] of each change, and passes a function that makes the change. The Disk
// keeps just enough to undo whatever is not yet durable:
//
//   - The journal lists, in order, the changes to names, sizes and attributes.
//     To commit an entry is to make it durable, and so to forget it.
//   - A file's dirty pages are those written since its last sync. The content that
//     each had before is kept in a file, so data may be larger than memory.
//   - The attic is a second folder. It keeps each file or folder that has lost its
//     last name for as long as a power loss could bring it back.
//
// The rules are those of ext4 as Linux mounts it by default:
//
//  1. A sync of a file makes all its data durable.
//  2. A sync of any file or folder commits the whole journal.
//  3. A file that is renamed over another, or truncated to nothing, written and
//     closed, has its data committed with the journal. So has a direct write.
//  4. The journal commits by itself after 5 s, and data after 30 s.
//
// Strict rules keep only what POSIX promises: a file's sync covers that file's
// data and size, a folder's sync covers the names in it, and time covers nothing.
//
// For example, a program creates "a", writes to it, and then creates and syncs "b".
// Under ext4's rules a power loss leaves "b" whole and "a" empty: the sync
// committed both names, but only the data of "b". Under strict rules it leaves
// neither, because nobody synced the folder.
//
// Where tracking a case exactly would be costly, the Disk makes it durable early.
// A real kernel may write back at any time, so that can hide a bug but cannot
// invent one.
package durable
