// A setting is one line: a scheme, its numbers, a word for each lamp, and a checksum.
//
//   tones HZ...                                 *CRC
//   codes CHIP_RATE CHIPS...                    *CRC
//   tdm CHIP_RATE SLOTS PACKETS SLOT:CHIPS...   *CRC
//
// A lamp whose word is "on", or that has none, shines steadily. CRC is the CRC-16/XMODEM of all that comes
// before the star, in hexadecimal. vlp_localizer/commissioning/beacon.py has the same limits.

#pragma once

#include <Arduino.h>
#include <util/crc16.h>

const uint8_t LAMPS = 4;
const uint16_t LINE_SIZE = 480;
const float LOWEST_TONE = 50, HIGHEST_TONE = 12000;
const float LOWEST_CHIP_RATE = 100, HIGHEST_CHIP_RATE = 30000;
const uint8_t SHORTEST_PACKET = 10, LONGEST_PACKET = 70;

enum Scheme : uint8_t { TONES, CODES, TDM };

struct Signal {  // All zero for a steady lamp.
  float tone;
  const char *chips;  // Points into the line; a space ends them.
  uint16_t slot;
};

struct Setting {
  Scheme scheme;
  float chipRate;
  uint16_t slots, packetsPerSlot, packetChips;
  Signal signals[LAMPS];
};

typedef const __FlashStringHelper *Refusal;

// Each `take` moves `at` past what it reads, and says whether that was as expected.
static bool take(const char *&at, const char *text) {
  const size_t length = strlen(text);
  if (strncmp(at, text, length)) return false;
  at += length;
  return true;
}

template <class Number>
static bool takeNumber(const char *&at, Number &number, float lowest, float highest, const char *end = " ") {
  if (!isdigit(*at)) return false;
  const float value = strtod(at, const_cast<char **>(&at));
  if (value < lowest || value > highest) return false;
  number = value;
  return number == value && take(at, end);
}

static bool isIntact(const char *line) {
  uint16_t crc = 0;
  for (; *line && *line != '*'; line++) crc = _crc_xmodem_update(crc, *line);
  char *end;
  return strlen(line) == 5 && strtoul(line + 1, &end, 16) == crc && !*end;
}

static Refusal takeSignal(const char *&at, Setting &setting, Signal &signal) {
  if (take(at, "on ")) return nullptr;
  if (setting.scheme == TONES)
    return takeNumber(at, signal.tone, LOWEST_TONE, HIGHEST_TONE) ? nullptr : F("error: tone out of range");
  if (setting.scheme == TDM && !takeNumber(at, signal.slot, 0, setting.slots - 1, ":"))
    return F("error: slot out of range");
  signal.chips = at;
  while (*at == '0' || *at == '1') at++;
  const uint16_t length = at - signal.chips;
  if (!length || !take(at, " ")) return F("error: chips are 0 and 1");
  if (setting.scheme == CODES) return nullptr;
  if (!setting.packetChips) setting.packetChips = length;
  const bool fits = length == setting.packetChips && length >= SHORTEST_PACKET && length <= LONGEST_PACKET;
  return fits ? nullptr : F("error: packet length");
}

// Why the line cannot be used, or null.
static Refusal parse(const char *at, Setting &setting) {
  if (!isIntact(at)) return F("error: checksum");
  setting = Setting();
  if (take(at, "codes ")) setting.scheme = CODES;
  else if (take(at, "tdm ")) setting.scheme = TDM;
  else if (!take(at, "tones ")) return F("error: unknown scheme");

  if (setting.scheme != TONES && !takeNumber(at, setting.chipRate, LOWEST_CHIP_RATE, HIGHEST_CHIP_RATE))
    return F("error: chip rate out of range");
  if (setting.scheme == TDM &&
      !(takeNumber(at, setting.slots, 1, 65535) && takeNumber(at, setting.packetsPerSlot, 1, 65535)))
    return F("error: slots or packets out of range");
  for (uint8_t lamp = 0; *at != '*'; lamp++) {
    if (lamp == LAMPS) return F("error: too many lamps");
    if (Refusal refusal = takeSignal(at, setting, setting.signals[lamp])) return refusal;
  }
  return nullptr;
}
