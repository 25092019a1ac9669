mod campaign;
mod decoders;
mod planted;
mod scale;
