#!/usr/bin/env ruby
# The broadcast node of node.py, in Ruby.

require 'json'
require 'set'

NAME = ENV.fetch('FAULTLINE_NODE')
LOCK = Mutex.new
SAVED = File.open(File.join(ENV.fetch('FAULTLINE_DATA_DIR'), 'messages'), 'a+')
MESSAGES = SAVED.readlines.map(&:to_i).to_set
UNACKNOWLEDGED = {}
SAVED.sync = $stdout.sync = true
Thread.abort_on_exception = true

#: (String, Hash[Symbol, untyped]) -> void
def transmit(dest, body)
  $stdout.write("#{JSON.generate({ src: NAME, dest: dest, body: body })}\n")
end

#: (String) -> void
def gossip(peer)
  loop do
    sleep rand(0.1..0.3)
    LOCK.synchronize { transmit(peer, { type: 'gossip', messages: UNACKNOWLEDGED[peer].to_a }) if UNACKNOWLEDGED[peer].any? }
  end
end

#: (Array[Integer]) -> void
def learn(heard)
  heard.select { |message| MESSAGES.add?(message) }.each do |message|
    SAVED.write("#{message}\n")
    warn "#{Time.now.to_f} #{Thread.current} learned #{message}"
    UNACKNOWLEDGED.each_value { |pending| pending << message }
  end
end

#: (String, Hash[Symbol, untyped]) -> void
def handle(source, body)
  reply = { type: "#{body[:type]}_ok", in_reply_to: body[:msg_id] }
  case body[:type]
  when 'init'
    (body[:node_ids] - [NAME]).each do |peer|
      UNACKNOWLEDGED[peer] = MESSAGES.dup
      Thread.new { gossip(peer) }
    end
  when 'broadcast' then learn([body[:message]])
  when 'read' then reply[:messages] = MESSAGES.to_a
  when 'heard' then UNACKNOWLEDGED[source]&.subtract(body[:messages])
  when 'gossip'
    learn(body[:messages])
    transmit(source, { type: 'heard', messages: body[:messages] })
  end
  transmit(source, reply) if body[:msg_id]
end

$stdin.each_line do |line|
  request = JSON.parse(line, symbolize_names: true)
  Thread.new { LOCK.synchronize { handle(request[:src], request[:body]) } }
end
